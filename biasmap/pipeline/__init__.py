"""The steps from a wafer folder to the store, without Prefect."""
