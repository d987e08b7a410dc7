"""From de-embedded S to elements, uncertainties and flags: functions of arrays that touch no file."""
