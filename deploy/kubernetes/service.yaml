apiVersion: v1
kind: Service
metadata:
  name: windstreamer
spec:
  # Headless: each pod shows only its own groups, so a scraper must reach them all, ready or not.
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: windstreamer
  ports:
    - name: http
      port: 9464
      targetPort: http
