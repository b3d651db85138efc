"""The report's pictures. Each function draws on the axes that it is given, and none draws a user's text."""
