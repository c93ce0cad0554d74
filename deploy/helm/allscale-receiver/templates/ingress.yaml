{{- with .Values.ingress.host }}
{{- $base := trimSuffix "/" $.Values.webhookPath }}
{{- $routes := dict ($base | default "/") "Exact" (printf "%s/" $base) "Exact" (printf "%s/claim-links" $base) "Prefix" }}
{{- if $.Values.ingress.shopAPI }}
{{- $routes = merge (dict "/v1/events" "Prefix" "/v1/checkouts" "Prefix" "/v1/orders" "Prefix") $routes }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: Ingress
{{ include "receiver.metadata" $ }}
  annotations: {{ toJson $.Values.ingress.annotations }}
spec:
  {{- with $.Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  tls:
    - hosts: [{{ quote . }}]
      secretName: {{ $.Values.ingress.tlsSecret | default (printf "%s-tls" (include "receiver.name" $)) | quote }}
  rules:
    - host: {{ quote . }}
      http:
        paths:
          {{- range $path, $type := $routes }}
          - path: {{ quote $path }}
            pathType: {{ $type }}
            backend:
              service:
                name: {{ include "receiver.name" $ }}
                port: {name: webhooks}
          {{- end }}
{{- end }}
