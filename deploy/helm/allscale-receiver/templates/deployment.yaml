apiVersion: apps/v1
kind: Deployment
{{ include "receiver.metadata" . }}
spec:
  {{- if not .Values.autoscaling.enabled }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      {{- include "receiver.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "receiver.selector" . | nindent 8 }}
      annotations: {{ toJson .Values.podAnnotations }}
    spec:
      serviceAccountName: {{ include "receiver.serviceAccount" . | quote }}
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The drain, and then the slowest request.
      terminationGracePeriodSeconds: {{ add .Values.drainSeconds 25 }}
      imagePullSecrets: {{ toJson .Values.image.pullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "receiver.selector" $ | nindent 14 }}
        {{- end }}
      {{- with .Values.sidecars }}
      initContainers:
        {{- range . }}
        {{- /* The autoscaler needs a CPU request of every container. */}}
        - {{ mergeOverwrite (dict "restartPolicy" "Always" "resources" (dict "requests" (dict "cpu" "50m")) "securityContext" (include "receiver.securityContext" $ | fromJson)) . | toJson }}
        {{- end }}
      {{- end }}
      containers:
        - name: receiver
          image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [serve]
          ports:
            - {name: webhooks, containerPort: 8080}
            - {name: admin, containerPort: 8081}
          env:
            {{- $own := dict "LISTEN_ADDR" ":8080" "ADMIN_ADDR" ":8081" "WEBHOOK_PATH" .Values.webhookPath "DRAIN_TIME" (printf "%ds" (int .Values.drainSeconds)) }}
            {{- range $name, $value := $own }}
            - {name: {{ $name }}, value: {{ quote $value }}}
            {{- end }}
            {{- range $name, $key := .Values.secretFiles }}
            {{- if $key }}
            - {name: {{ $name }}, value: {{ printf "/secrets/%s" $key | quote }}}
            {{- end }}
            {{- end }}
            {{- range $name, $value := .Values.settings }}
            {{- if hasKey $own $name }}
            {{- fail (printf "settings.%s is the chart's to set: see webhookPath and drainSeconds" $name) }}
            {{- end }}
            {{- /* toJson writes a large number in full, where quote would give 1e+06. */}}
            - {name: {{ $name }}, value: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}}
            {{- end }}
          # Liveness depends on nothing, since a restart cures no outage. Readiness
          # holds while either Postgres or Redis can keep a webhook.
          startupProbe:
            httpGet: {path: /healthz, port: webhooks}
            periodSeconds: 2
            failureThreshold: 300 # time for a migration
          livenessProbe:
            httpGet: {path: /healthz, port: webhooks}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: webhooks}
            periodSeconds: 2
            timeoutSeconds: 2
          resources: {{ toJson .Values.resources }}
          securityContext: {{ include "receiver.securityContext" . }}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}
      volumes:
        - name: secrets
          secret:
            secretName: {{ required "existingSecret must name a Secret" .Values.existingSecret | quote }}
            defaultMode: 288 # 0440
        {{- range .Values.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
