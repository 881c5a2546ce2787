apiVersion: v2
name: earmark
description: Hard budgets for LLM calls. Runs the Envoy service and the console on your Redis and PostgreSQL.
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.26.0-0"
