"""Works out the feeder's state from the model, the forecast and the packets that arrived."""
