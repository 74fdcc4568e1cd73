"""The log on Apache Kafka, and the Faust agents that work on it."""
