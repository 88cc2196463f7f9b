apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

labels:
  - pairs:
      app.kubernetes.io/name: windstreamer
    includeSelectors: true

resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml

images:
  - name: windstreamer
    newName: registry.example.com/windstreamer
    newTag: 0.1.0

# A change to these files renames the map, which rolls the pods.
configMapGenerator:
  - name: windstreamer-config
    files:
      - windstreamer.toml
      - sites.csv
