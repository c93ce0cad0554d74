package dev

import (
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/allscalereceiver/allscale-receiver/internal/base/config"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

var shopSettingsPath = filepath.Join(Folder, "shop.env")

// noteShopSettings writes a shop's settings to shop.env, and adds them to the welcome. It includes only the secrets
// that were made up for this folder.
func (r *run) noteShopSettings(instance Instance) error {
	var lines []string
	if r.demo {
		lines = append(lines, "ALLSCALE_BASE_URL="+instance.StandInURL, "ALLSCALE_API_KEY="+r.workspace.APIKey, "ALLSCALE_API_SECRET="+r.workspace.APISecret)
		r.notes = append(r.notes, "Using demo credentials and a stand-in for AllScale. For real ones, put ALLSCALE_API_KEY and ALLSCALE_API_SECRET in .env and restart.")
	}
	if r.keys.APIToken.Reveal() == r.workspace.APIToken {
		lines = append(lines, "RECEIVER_URL="+config.LocalURL(instance.ListenAddr, ""), "API_TOKEN="+r.workspace.APIToken)
	}
	// Under a name of its own, so that pasting these lines into a .env does not change the receiver's database.
	if r.isPrivatePostgres(instance.DatabaseURL) {
		lines = append(lines, "SHOP_DATABASE_URL="+instance.DatabaseURL)
	}
	if destinations := r.keys.Destinations; len(destinations) > 0 && destinations[0].Secret.Reveal() == r.workspace.ForwardSecret {
		lines = append(lines, "FORWARD_SECRET="+r.workspace.ForwardSecret)
		r.notes = append(r.notes, fmt.Sprintf("Events go to %s.", destinations[0].Origin()))
	}
	if len(lines) > 0 {
		r.notes = append(r.notes, "\nSettings for your shop, which last, and are also in "+shopSettingsPath+":\n\n  "+strings.Join(lines, "\n  "))
	}
	return os.WriteFile(shopSettingsPath, []byte(strings.Join(lines, "\n")+"\n"), 0o600)
}

// isPrivatePostgres reports whether this run started that server itself. Any other may hold real payments, and its URL a
// password.
func (r *run) isPrivatePostgres(databaseURL string) bool {
	return slices.ContainsFunc(r.workspace.servers, func(server *localdb.Server) bool {
		return databaseURL == localdb.PostgresURL(server.Addr(), "postgres")
	})
}

func (r *run) welcome(instance Instance, admin net.Addr) {
	first := "doctor --api"
	if r.demo {
		first = "simulate paid"
	}
	fmt.Printf(`
The AllScale receiver is running.

  Webhook URL  %[1]s
  Console      %[2]s
  Database     psql %[3]s

%[4]s

Try next, from another terminal in this folder:

  %[5]s %[6]s
  %[5]s send --set amount_coins=25.50
  %[5]s events
  psql %[3]s -c 'SELECT seq, order_id, amount_coins, coin_symbol FROM allscale.payments'

Ctrl-C stops it.

`, instance.WebhookURL, config.LocalURL(admin.String(), "/"), psqlTarget(instance.DatabaseURL), strings.Join(r.notes, "\n"), ownName(), first)
}

// psqlTarget leaves out the password, and parameters, which may hold one.
func psqlTarget(databaseURL string) string {
	parsed, err := url.Parse(databaseURL)
	if err != nil || parsed.Host == "" {
		return `"$DATABASE_URL"`
	}
	shown := url.URL{Scheme: parsed.Scheme, Host: parsed.Host, Path: parsed.Path}
	if name := parsed.User.Username(); name != "" {
		shown.User = url.User(name)
	}
	return shown.String()
}

// ownName is what to type to run this program again.
func ownName() string {
	if onPath, err := exec.LookPath(filepath.Base(os.Args[0])); err == nil && onPath == os.Args[0] {
		return filepath.Base(onPath)
	}
	return os.Args[0]
}
