apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: windstreamer
spec:
  maxUnavailable: 1
  # Pods are unready while the broker is away, which must not hold up a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: windstreamer
