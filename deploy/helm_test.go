package deploy

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	monitoring "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	"github.com/stretchr/testify/require"
	apps "k8s.io/api/apps/v1"
	autoscaling "k8s.io/api/autoscaling/v2"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
)

// render lints the chart, and decodes its objects strictly: an unknown or repeated field fails.
func render(t *testing.T, args ...string) map[string]runtime.Object {
	t.Helper()
	scheme := runtime.NewScheme()
	builder := runtime.NewSchemeBuilder(apps.AddToScheme, autoscaling.AddToScheme, core.AddToScheme,
		networking.AddToScheme, policy.AddToScheme, monitoring.AddToScheme)
	require.NoError(t, builder.AddToScheme(scheme))
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()

	run(t, "helm", append([]string{"lint", "--strict", chart}, args...)...)
	objects := map[string]runtime.Object{}
	for _, document := range strings.Split(run(t, "helm", append([]string{"template", "shop", chart}, args...)...), "---\n")[1:] {
		object, kind, err := decoder.Decode([]byte(document), nil, nil)
		require.NoError(t, err, document)
		objects[kind.Kind] = object
	}
	return objects
}

func environment(t *testing.T, deployment *apps.Deployment) map[string]string {
	t.Helper()
	env := map[string]string{}
	for _, variable := range deployment.Spec.Template.Spec.Containers[0].Env {
		env[variable.Name] = variable.Value
	}
	requireKnownSettings(t, slices.Collect(maps.Keys(env)))
	return env
}

func TestChartDefaults(t *testing.T) {
	objects := render(t)
	require.Equal(t, []string{"Deployment", "PodDisruptionBudget", "Service"}, slices.Sorted(maps.Keys(objects)))
	deployment := objects["Deployment"].(*apps.Deployment)
	pod := deployment.Spec.Template.Spec
	env := environment(t, deployment)
	container := pod.Containers[0]

	require.EqualValues(t, 2, *deployment.Spec.Replicas)
	require.Equal(t, deployment.Spec.Template.Labels, objects["Service"].(*core.Service).Spec.Selector)
	require.Equal(t, "/secrets/api-secret", env["ALLSCALE_API_SECRET_FILE"])
	require.Empty(t, container.VolumeMounts[0].SubPath, "a subPath mount never sees a changed Secret")
	require.Equal(t, "/healthz /readyz", container.LivenessProbe.HTTPGet.Path+" "+container.ReadinessProbe.HTTPGet.Path)
	require.Equal(t, "10s 35", fmt.Sprint(env["DRAIN_TIME"], " ", *pod.TerminationGracePeriodSeconds))

	// The "restricted" Pod Security Standard.
	require.True(t, *pod.SecurityContext.RunAsNonRoot)
	require.Equal(t, core.SeccompProfileTypeRuntimeDefault, pod.SecurityContext.SeccompProfile.Type)
	require.False(t, *container.SecurityContext.AllowPrivilegeEscalation)
	require.Equal(t, []core.Capability{"ALL"}, container.SecurityContext.Capabilities.Drop)
}

func TestChartWithEverythingOn(t *testing.T) {
	objects := render(t, "--values", "testdata/everything.yaml")
	require.Len(t, objects, 8)
	deployment := objects["Deployment"].(*apps.Deployment)
	env := environment(t, deployment)
	require.Nil(t, deployment.Spec.Replicas, "the autoscaler owns it")
	require.NotContains(t, env, "ALLSCALE_API_KEY_FILE")
	require.Equal(t, []string{"2097152", "true", "10.0.0.0/8, fd00::/8"}, []string{env["MAX_BODY_BYTES"], env["REDIS_REQUIRED"], env["TRUSTED_PROXIES"]})

	require.Contains(t, objects["Service"].(*core.Service).Annotations, "cloud.google.com/neg")
	require.Len(t, deployment.Spec.Template.Spec.Volumes, 2)

	ingress := objects["Ingress"].(*networking.Ingress)
	require.Equal(t, []string{"pay.example.com"}, ingress.Spec.TLS[0].Hosts)
	var routes []string
	for _, path := range ingress.Spec.Rules[0].HTTP.Paths {
		routes = append(routes, fmt.Sprint(*path.PathType, " ", path.Path, " ", path.Backend.Service.Port.Name))
	}
	require.Equal(t, []string{
		"Exact /pay webhooks", "Exact /pay/ webhooks", "Prefix /pay/claim-links webhooks", "Prefix /v1/checkouts webhooks", "Prefix /v1/events webhooks",
		"Prefix /v1/orders webhooks",
	}, routes)
	require.Len(t, render(t, "--set", "ingress.host=pay.example.com")["Ingress"].(*networking.Ingress).Spec.Rules[0].HTTP.Paths, 3, "the shop's API is exposed only if asked")

	rule := objects["PrometheusRule"].(*monitoring.PrometheusRule)
	require.Equal(t, "monitoring", rule.Labels["release"])
	rules := 0
	for _, group := range rule.Spec.Groups {
		rules += len(group.Rules)
	}
	require.Equal(t, strings.Count(string(read(t, alerts)), "- alert:"), rules)
}

func documented(t *testing.T, heading, language string) string {
	t.Helper()
	block := regexp.MustCompile("(?s)\n#+ " + heading + "\n.*?```" + language + "\n(.*?)```").FindSubmatch(read(t, "../docs/deploying.md"))
	require.NotNil(t, block, heading)
	return string(block[1])
}

func TestTheDocumentedStepsPullWhatTheyPushed(t *testing.T) {
	// Each program only says what it was asked.
	said := run(t, "sh", "-ec", `REGISTRY=registry.example; docker() { echo docker "$@"; }; kubectl() { echo "$@"; }; helm() { echo "$@"; }
`+documented(t, "Kubernetes", "sh"))
	_, options, _ := strings.Cut(said, "deploy/"+chart)
	values := filepath.Join(t.TempDir(), "values.yaml")
	require.NoError(t, os.WriteFile(values, []byte(documented(t, "With a Cloud SQL proxy", "yaml")), 0o600))
	objects := render(t, append(strings.Fields(options), "--values", values)...)

	deployment := objects["Deployment"].(*apps.Deployment)
	pod := deployment.Spec.Template.Spec
	require.Contains(t, said, "-t "+pod.Containers[0].Image+" .\ndocker push "+pod.Containers[0].Image+"\n")
	require.Contains(t, said, "secret generic "+pod.Volumes[0].Secret.SecretName)
	for _, value := range environment(t, deployment) {
		if key, isFile := strings.CutPrefix(value, "/secrets/"); isFile {
			require.Contains(t, said, "--from-file="+key)
		}
	}

	account := objects["ServiceAccount"].(*core.ServiceAccount)
	proxy := pod.InitContainers[0]
	require.Equal(t, account.Name, pod.ServiceAccountName)
	require.Contains(t, account.Annotations, "iam.gke.io/gcp-service-account")
	require.Equal(t, core.ContainerRestartPolicyAlways, *proxy.RestartPolicy)
	require.Equal(t, pod.Containers[0].SecurityContext, proxy.SecurityContext)
	require.Positive(t, proxy.Resources.Requests.Cpu().MilliValue(), "or else the autoscaler does nothing")
}
