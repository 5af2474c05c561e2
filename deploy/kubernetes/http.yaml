# Tutors call this. Any ready reader answers for any course, if it is given the token.
apiVersion: v1
kind: Service
metadata:
  name: streambma-http
  labels:
    app.kubernetes.io/name: streambma-reader
spec:
  selector:
    app.kubernetes.io/name: streambma-reader
  ports:
    - name: http
      port: 8080
      targetPort: http
