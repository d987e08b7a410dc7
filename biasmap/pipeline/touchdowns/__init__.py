"""Which of a die's points belong to one fit, and which of them count."""
