package deploy

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"
	"github.com/stretchr/testify/require"
)

func loadCompose(t *testing.T, env []string, profiles ...string) (*types.Project, error) {
	t.Helper()
	options, err := cli.NewProjectOptions([]string{"../docker-compose.yml"}, cli.WithEnv(env), cli.WithProfiles(profiles))
	require.NoError(t, err)
	return options.LoadProject(t.Context())
}

func TestComposeHasNoBuiltInSecret(t *testing.T) {
	project, err := loadCompose(t, nil)
	require.NoError(t, err)
	require.Empty(t, *project.Services["receiver"].Environment["ALLSCALE_API_SECRET"], "so the receiver refuses to start, and says why")
}

func TestWithADomainOnlyCaddyIsPublic(t *testing.T) {
	project, err := loadCompose(t, []string{"HTTPS_DOMAIN=pay.example.com"}, "server", "monitoring")
	require.NoError(t, err)
	require.ElementsMatch(t, []string{"caddy:80", "caddy:443"}, publicPorts(t, project))
	receiver := project.Services["receiver"].Environment
	require.Contains(t, *receiver["TRUSTED_PROXIES"], "172.16.0.0/12")
	require.Equal(t, "pay.example.com", *project.Services["caddy"].Environment["HTTPS_DOMAIN"])
	require.Equal(t, "receiver"+*receiver["LISTEN_ADDR"], *project.Services["caddy"].Environment["RECEIVER_UPSTREAM"])
	require.Equal(t, receiver["DATABASE_URL"], project.Services["backup"].Environment["DATABASE_URL"])
	require.Equal(t, project.Services["postgres"].Image, project.Services["backup"].Image, "pg_dump must be no older than its server")
}

func TestCompose(t *testing.T) {
	credentials := []string{"ALLSCALE_API_KEY=st_key", "ALLSCALE_API_SECRET=st_secret"}
	project, err := loadCompose(t, credentials)
	require.NoError(t, err)
	require.Equal(t, []string{"postgres", "receiver", "redis"}, project.ServiceNames())
	for name, service := range project.Services {
		require.NotEmpty(t, service.HealthCheck.Test, name)
		require.Equal(t, name != "receiver", service.Volumes[0].Type == types.VolumeTypeVolume, name)
	}
	requireKnownSettings(t, slices.Collect(maps.Keys(project.Services["receiver"].Environment)))
	require.EqualValues(t, []string{"redis-server", "--appendonly", "yes", "--maxmemory-policy", "noeviction"}, project.Services["redis"].Command)

	project, err = loadCompose(t, credentials, "monitoring")
	require.NoError(t, err)
	require.Len(t, project.Services, 5)
	require.Equal(t, []string{"receiver:8080"}, publicPorts(t, project))
	require.Empty(t, *project.Services["receiver"].Environment["TRUSTED_PROXIES"])
}

// publicPorts also checks that whatever is mounted exists.
func publicPorts(t *testing.T, project *types.Project) (public []string) {
	t.Helper()
	for name, service := range project.Services {
		for _, port := range service.Ports {
			if port.HostIP != "127.0.0.1" {
				public = append(public, name+":"+port.Published)
			}
		}
		for _, volume := range service.Volumes {
			if volume.Type == types.VolumeTypeBind {
				_, err := os.Stat(volume.Source)
				require.NoError(t, err)
			}
		}
	}
	return public
}

func TestEverySettingInDotenvReachesTheContainer(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(dir+"/docker-compose.yml", read(t, "../docker-compose.yml"), 0o600))
	environment := func(dotenv string) types.MappingWithEquals {
		require.NoError(t, os.WriteFile(dir+"/.env", []byte(dotenv), 0o600))
		options, err := cli.NewProjectOptions([]string{dir + "/docker-compose.yml"}, cli.WithEnvFiles(), cli.WithDotEnv)
		require.NoError(t, err)
		project, err := options.LoadProject(t.Context())
		require.NoError(t, err)
		return project.Services["receiver"].Environment
	}
	require.Equal(t, "secrets/stores.yaml", *environment("STORES_FILE=secrets/stores.yaml")["STORES_FILE"], "a stores file alone is enough")

	settings := regexp.MustCompile(`\(\$([A-Z_]+)\)`).FindAllStringSubmatch(run(t, "../bin/receiver", "serve", "--help"), -1)
	require.Greater(t, len(settings), 30)
	var dotenv strings.Builder
	for _, setting := range settings {
		dotenv.WriteString(setting[1] + "='a$b'\n")
	}
	inside := environment(dotenv.String())
	wired := regexp.MustCompile(`^((DATABASE|REDIS)_URL|(LISTEN|ADMIN)_ADDR)`)
	for _, setting := range settings {
		require.NotNil(t, inside[setting[1]], setting[1])
		require.Equal(t, !wired.MatchString(setting[1]), *inside[setting[1]] == "a$b", setting[1])
	}
}
