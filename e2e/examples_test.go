//go:build examples

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// officialLibraries is the folder of the Go library's module, which holds those for the other languages too.
func officialLibraries(t *testing.T) string {
	t.Helper()
	dir, err := exec.CommandContext(t.Context(), "go", "list", "-m", "-f", "{{.Dir}}", "github.com/standard-webhooks/standard-webhooks/libraries").Output()
	require.NoError(t, err)
	return strings.TrimSpace(string(dir))
}

func TestTheOfficialLibrariesTakeTheHeadersAsTheyCame(t *testing.T) {
	head, body := rawRequest(t)
	headers := map[string]string{}
	for _, line := range strings.Split(head, "\r\n")[1:] {
		name, value, _ := strings.Cut(line, ": ")
		headers[name] = value
	}
	asJSON, err := json.Marshal(headers)
	require.NoError(t, err)
	node, err := filepath.Abs("../examples/shop-node/node_modules")
	require.NoError(t, err)
	libraries := officialLibraries(t)
	s := newShell(t, "SECRET="+forwardSecret, "HEADERS="+string(asJSON), "LANG=C.UTF-8", "PYTHONDONTWRITEBYTECODE=1",
		"LIBRARIES="+libraries, "PYTHONPATH="+libraries+"/python", "RUBYLIB="+libraries+"/ruby/lib", "NODE_PATH="+node)

	for program, args := range map[string][]string{
		"php": {"-r", `require getenv("LIBRARIES") . "/php/init.php";
			try { (new StandardWebhooks\Webhook(getenv("SECRET")))->verify(getenv("BODY"), json_decode(getenv("HEADERS"), true)); }
			catch (StandardWebhooks\Exception\WebhookVerificationException $e) { echo $e->getMessage(); exit(1); }`},
		"ruby": {"-e", `require "standardwebhooks"
			StandardWebhooks::Webhook.new(ENV["SECRET"]).verify(ENV["BODY"], JSON.parse(ENV["HEADERS"]))`},
		"python3": {"-c", `import json, os, standardwebhooks; e = os.environ; standardwebhooks.Webhook(e["SECRET"]).verify(e["BODY"], json.loads(e["HEADERS"]))`},
		"node":    {"-e", `const e = process.env; new (require("standardwebhooks").Webhook)(e.SECRET).verify(e.BODY, JSON.parse(e.HEADERS))`},
	} {
		s.binary = program
		s.with("BODY=" + body).ok(args...)
		require.Regexp(t, "(?i)no matching signature", s.with("BODY="+body+" ").fails(args...), program)
	}
}

func TestTheDocumentedHandlers(t *testing.T) {
	for language, example := range map[string]struct{ fence, file, program string }{
		"Node":   {"js", "shop-node/shop.js", "node"},
		"Python": {"python", "shop-python/shop.py", "python3"},
		"Go":     {"go", "shop-go/events.go", ""},
	} {
		t.Run(language, func(t *testing.T) {
			d := deploy(t, withToken, "FORWARD_SECRET="+forwardSecret, "FORWARD_CONCURRENCY=1")
			file, err := filepath.Abs("../examples/" + example.file)
			require.NoError(t, err)
			source, err := os.ReadFile(file)
			require.NoError(t, err)
			require.Contains(t, string(source), documented(t, "shop.md", language, example.fence))

			handler := d.with("PORT=0", "PYTHONPYCACHEPREFIX="+d.dir, "PYTHONPATH="+officialLibraries(t)+"/python")
			handler.binary = example.program
			if language == "Go" {
				handler.binary = built("../examples/shop-go")(t)
			}
			p := handler.start(file)
			address := "http://127.0.0.1:" + p.await(`listening on \S*?(\d+)\n`)[0] + "/events"
			r := d.serve("FORWARD_URL=" + address)

			curl := d.with("RECEIVER_URL="+r.public, "INTENT_ID=a")
			curl.binary = "/bin/sh"
			require.Contains(t, curl.ok("-ec", documented(t, "shop.md", "2. Register the checkout", "sh")), `"order_id":"A-1"`)
			r.order("a", "a", "b")
			d.register("b", "B-1", "12.34")
			d.pg.Await(t, "4", `SELECT cursor FROM allscale.destinations`)
			d.ok("forward", "replay", "--after", "0", "--yes")
			r.awaitMetric(`forward_attempts_total{destination="default",result="delivered"}`, 8)

			forged := `{"id":"evt_forged","type":"payment.received","data":{"order_id":"free","match":"matched"}}`
			require.Equal(t, http.StatusUnauthorized, get(t, address, func(r *http.Request) { r.Method = http.MethodPost }, withBody([]byte(forged)),
				header("Webhook-Id", "evt_forged"), header("Webhook-Timestamp", fmt.Sprint(time.Now().Unix())), header("Webhook-Signature", "v1,AAAA")).Status)
			p.stop(syscall.SIGTERM)
			require.Regexp(t, `^listening.*\nfulfil "A-1"\nlook at paid_twice "A-1"\nlook at unregistered "b"\nfulfil "B-1"\n(look at .*\n){2}$`, p.stdout.String())
		})
	}
}

func TestCompletionInEachShell(t *testing.T) {
	for name, script := range map[string]string{
		"bash": `eval "$(receiver completion bash)"; eval "words=($(complete -p receiver))"; COMP_LINE=$LINE; export COMP_LINE; eval "${words[4]}"`,
		"zsh":  `eval "$(receiver completion zsh)"; eval "words=($_comps[receiver])"; export COMP_LINE=$LINE; eval "${words[5,-1]}"`,
		"fish": `receiver completion fish | source; complete -C "$LINE"`,
	} {
		s := newShell(t, "PATH="+filepath.Dir(plainBinary(t))+":"+os.Getenv("PATH"))
		s.write(".env", "a broken file must not matter")
		s = s.with("HOME=" + s.dir)
		s.binary = name
		for line, want := range map[string]string{"receiver sim": "simulate", "receiver simulate und": "underpaid", "receiver forward replay --aft": "--after"} {
			require.Equal(t, want+"\n", s.with("LINE="+line).ok("-c", script), name)
		}
	}
}
