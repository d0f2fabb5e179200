"""The service: pipeline, store, alerts, schedule, web API and command line."""
