# Draining nodes takes away one reader at a time, so that callers stay served.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: streambma-reader
  labels:
    app.kubernetes.io/name: streambma-reader
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: streambma-reader
