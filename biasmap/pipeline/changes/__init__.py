"""What has changed in a wafer folder since it was stored, and bringing the store up to date."""
