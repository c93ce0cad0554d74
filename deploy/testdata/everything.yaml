secretFiles:
  ALLSCALE_API_KEY_FILE: null
  ALLSCALE_API_SECRET_PREVIOUS_FILE: api-secret-previous
  STORES_FILE: stores.yaml
  ADMIN_TOKEN_FILE: admin-token
  REDIS_CA_FILE: redis-ca.pem
settings:
  TRUSTED_PROXIES: 10.0.0.0/8, fd00::/8
  MAX_BODY_BYTES: 2097152
  REDIS_REQUIRED: true
webhookPath: /pay/
ingress:
  host: pay.example.com
  className: nginx
  shopAPI: true
  annotations: {cert-manager.io/cluster-issuer: letsencrypt}
image: {pullSecrets: [{name: registry}]}
autoscaling: {enabled: true}
networkPolicy:
  enabled: true
  webhooksFrom: [{podSelector: {matchLabels: {app: ingress}}}]
serviceMonitor: {enabled: true, labels: {release: monitoring}}
prometheusRule: {enabled: true, labels: {release: monitoring}}
tolerations: [{key: spot, operator: Exists}]
service: {annotations: {cloud.google.com/neg: '{"ingress": true}'}}
extraVolumes: [{name: sockets, emptyDir: {}}]
