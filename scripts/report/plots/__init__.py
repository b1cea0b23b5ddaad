"""The plots. Each module but sheet, frame, ticks and fonts says what one topic's panels show."""
