"""What acquisition, the live view and offline processing share."""
