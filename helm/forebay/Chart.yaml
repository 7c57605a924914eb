apiVersion: v2
name: forebay
description: Scheduled hydrothermal planning studies, with Prefect and a Dask cluster
type: application
version: 0.2.0
appVersion: "0.1.0"
kubeVersion: ">=1.27.0-0"
