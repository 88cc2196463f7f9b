# State lives in Kafka, so pods need no volume or identity, and share the groups among however many there are.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: windstreamer
spec:
  replicas: 2
  # A new pod must stay ready this long before an old one goes, so that a part that keeps failing has time to show.
  minReadySeconds: 120
  progressDeadlineSeconds: 900
  strategy:
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: windstreamer
  template:
    metadata:
      labels:
        app.kubernetes.io/name: windstreamer
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: windstreamer
      containers:
        - name: windstreamer
          image: windstreamer
          ports:
            - name: http
              containerPort: 9464
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 3
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          # Each pod must be able to hold every group. There is no CPU limit, as work comes in a burst at each step.
          resources:
            requests:
              cpu: 250m
              memory: 1Gi
            limits:
              memory: 3Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: config, mountPath: /etc/windstreamer, readOnly: true }
            - { name: kafka, mountPath: /run/secrets/kafka, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      volumes:
        - name: config
          configMap:
            name: windstreamer-config
        - name: kafka
          secret:
            secretName: windstreamer-kafka
            defaultMode: 288 # 0440
            optional: true
        - name: tmp
          emptyDir:
            sizeLimit: 256Mi
