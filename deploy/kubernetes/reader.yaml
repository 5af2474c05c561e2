# The readers. Each holds a copy of every course, so more of them take more calls.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streambma-reader
  labels:
    app.kubernetes.io/name: streambma-reader
spec:
  serviceName: streambma-reader
  replicas: 2
  # New pods catch up side by side. An update still replaces one at a time.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: streambma-reader
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streambma-reader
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
      containers:
        - name: reader
          # Build it from deploy/Dockerfile, and name it here as your cluster can pull it.
          image: streambma:0.2.0
          args: [serve]
          env:
            - name: STREAMBMA_CONFIG
              value: /etc/streambma/streambma.toml
            # Not in the shared settings, where it would make each learner start a reader too.
            - name: STREAMBMA_HTTP__PORT
              value: "8080"
            - name: STREAMBMA_METRICS__PORT
              value: "9465"
          # Each key is a variable, such as STREAMBMA_KAFKA__PROPERTIES__SASL_PASSWORD.
          envFrom:
            - secretRef:
                name: streambma
          ports:
            - name: http
              containerPort: 8080
            - name: metrics
              containerPort: 9465
          # Not /readyz: catching up, or a broker that is away, is no reason for a restart.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 15
            timeoutSeconds: 5
            failureThreshold: 4
          # A pod gets calls once it has caught up, and until its copy is older than http.max_age_s.
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          # Calls go on arriving for a moment after a pod is told to end.
          lifecycle:
            preStop:
              exec:
                command: [sleep, "5"]
          # Keep the memory limit at one and a half times http.memory_mb, which is 400 by default.
          resources:
            requests: {cpu: 500m, memory: 600Mi}
            limits: {memory: 600Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: state, mountPath: /var/lib/streambma}
            - {name: settings, mountPath: /etc/streambma, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: settings
          configMap:
            name: streambma
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
