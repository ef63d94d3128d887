"""The switching Kalman filter that weighs rival hypotheses about a structure's past, one record at a time."""
