image:
  # Build the Dockerfile and push it to your own registry.
  repository: allscale-receiver
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

replicas: 2

# A Secret that you create. It is mounted as files, so that stores and secrets
# reload without a restart.
existingSecret: allscale-receiver

# Each setting that names a file, and the Secret's key for it. null removes one.
secretFiles:
  DATABASE_URL_FILE: database-url
  REDIS_URL_FILE: redis-url
  ALLSCALE_API_KEY_FILE: api-key
  ALLSCALE_API_SECRET_FILE: api-secret
  # ALLSCALE_API_KEY_PREVIOUS_FILE: api-key-previous         (may be empty)
  # ALLSCALE_API_SECRET_PREVIOUS_FILE: api-secret-previous   (may be empty)
  # STORES_FILE: stores.yaml
  # ADMIN_TOKEN_FILE: admin-token
  # OPERATOR_TOKEN_FILE: operator-token
  # API_TOKEN_FILE: api-token
  # FORWARD_URL_FILE: forward-url
  # FORWARD_SECRET_FILE: forward-secret
  # DESTINATIONS_FILE: destinations.yaml
  # REDIS_CA_FILE: redis-ca.pem

# Any other setting, such as TRUSTED_PROXIES. Never a secret.
settings: {}

webhookPath: /webhooks/allscale

# How long a stopping pod still serves, while the ingress learns that it is going.
drainSeconds: 10

ingress:
  # There is an Ingress once this is set. It exposes only the webhook routes.
  host: ""
  # Also expose /v1/events, /v1/checkouts and /v1/orders, for a shop outside the cluster. They need API_TOKEN_FILE.
  # Allow a long poll its 60 seconds in the ingress controller's read time-out.
  shopAPI: false
  className: ""
  # Default: <name>-tls.
  tlsSecret: ""
  annotations: {}

service:
  # Such as a cloud's settings for its load balancer.
  annotations: {}

serviceAccount:
  create: false
  # Default: the release's name if one is created, and otherwise the namespace's own.
  name: ""
  # Such as the cloud identity that a database proxy runs as.
  annotations: {}

# Containers that start before the receiver and stop after it, such as a database
# proxy. They need Kubernetes 1.29, and get the receiver's security context, and a
# CPU request of 50m unless they have their own.
sidecars: []
extraVolumes: []

resources:
  requests:
    cpu: 100m
    memory: 96Mi
  limits:
    memory: 320Mi

autoscaling:
  enabled: false
  maxReplicas: 6
  targetCPUUtilization: 70

networkPolicy:
  enabled: false
  # Peers that may send webhooks, such as the ingress controller, or use the shop's API. Empty allows all.
  webhooksFrom: []
  # Peers that may reach metrics and the console. Empty allows none.
  adminFrom:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring

# These two need the Prometheus Operator.
serviceMonitor:
  enabled: false
  labels: {}
prometheusRule:
  enabled: false
  labels: {}

podAnnotations: {}
nodeSelector: {}
tolerations: []
