# The learners.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: streambma
  labels:
    app.kubernetes.io/name: streambma
spec:
  serviceName: streambma
  replicas: 2
  # In order, the first pod would restore every partition before the second could start.
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: streambma
  template:
    metadata:
      labels:
        app.kubernetes.io/name: streambma
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: streambma
          # Build it from deploy/Dockerfile, and name it here as your cluster can pull it.
          image: streambma:0.2.0
          args: [run]
          env:
            - name: STREAMBMA_CONFIG
              value: /etc/streambma/streambma.toml
            # Static membership: the pod's name is its place in the group, and its transactional id.
            - name: STREAMBMA_KAFKA__INSTANCE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
          # Each key is a variable, such as STREAMBMA_KAFKA__PROPERTIES__SASL_PASSWORD.
          envFrom:
            - secretRef:
                name: streambma
          ports:
            - name: metrics
              containerPort: 9464
          # Not /readyz: a long restore, or a broker that is away, is no reason for a restart.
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
          # This makes a rolling update wait for each pod's restore.
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1536Mi}
            limits: {memory: 1536Mi}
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
