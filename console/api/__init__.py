"""The admin API, the self-service API and the dashboard's pages."""
