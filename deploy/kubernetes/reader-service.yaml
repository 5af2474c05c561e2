# Headless: it gives the readers their names, by which Prometheus finds them.
apiVersion: v1
kind: Service
metadata:
  name: streambma-reader
  labels:
    app.kubernetes.io/name: streambma-reader
spec:
  clusterIP: None
  # The metrics of a pod that is not ready are those most needed.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: streambma-reader
  ports:
    - name: metrics
      port: 9465
      targetPort: metrics
