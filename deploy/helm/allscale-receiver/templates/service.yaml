apiVersion: v1
kind: Service
{{ include "receiver.metadata" . }}
  annotations: {{ toJson .Values.service.annotations }}
spec:
  selector:
    {{- include "receiver.selector" . | nindent 4 }}
  ports:
    - {name: webhooks, port: 8080, targetPort: webhooks}
    - {name: admin, port: 8081, targetPort: admin}
