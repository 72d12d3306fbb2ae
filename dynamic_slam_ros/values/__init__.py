"""The values that the stages exchange, and the model of the sensor."""
