// Package oldest loads the compose file as Docker Compose 2.28 does, which is the
// oldest that the docs name. It is a module of its own, to pin that version's loader.
package oldest

import (
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
)

func TestEachWayToNameAStoreWorks(t *testing.T) {
	for _, store := range []string{"ALLSCALE_API_SECRET=st_secret", "ALLSCALE_API_SECRET_FILE=secrets/api-secret", "STORES_FILE=secrets/stores.yaml"} {
		for domain, want := range map[string]string{"": "", "pay.example.com": "127.0.0.1"} {
			options, err := cli.NewProjectOptions([]string{"../../docker-compose.yml"},
				cli.WithEnv([]string{store, "HTTPS_DOMAIN=" + domain}), cli.WithProfiles([]string{"server"}))
			if err != nil {
				t.Fatal(err)
			}
			project, err := options.LoadProject(t.Context())
			if err != nil {
				t.Fatalf("%s: %v", store, err)
			}
			receiver := project.Services["receiver"]
			if trusts := *receiver.Environment["TRUSTED_PROXIES"]; receiver.Ports[0].HostIP != want || (trusts == "") != (domain == "") {
				t.Errorf("with the domain %q, it listens on %q and trusts %q", domain, receiver.Ports[0].HostIP, trusts)
			}
		}
	}
}
