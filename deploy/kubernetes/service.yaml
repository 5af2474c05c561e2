# Headless: it gives the learners their names, by which Prometheus finds them.
apiVersion: v1
kind: Service
metadata:
  name: streambma
  labels:
    app.kubernetes.io/name: streambma
spec:
  clusterIP: None
  # The metrics of a pod that is not ready are those most needed.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: streambma
  ports:
    - name: metrics
      port: 9464
      targetPort: metrics
