//go:build examples

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
)

func TestTheOfficialNodeLibraryTakesTheHeadersAsTheyCame(t *testing.T) {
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
	s := newShell(t, "SECRET="+forwardSecret, "HEADERS="+string(asJSON), "NODE_PATH="+node)
	s.binary = "node"

	const verify = `const e = process.env; new (require("standardwebhooks").Webhook)(e.SECRET).verify(e.BODY, JSON.parse(e.HEADERS))`
	s.with("BODY="+body).ok("-e", verify)
	require.Contains(t, s.with("BODY="+body+" ").fails("-e", verify), "No matching signature")
}

func TestTheDocumentedShops(t *testing.T) {
	for heading, files := range map[string][]string{
		"Express": {"express.ts"},
		"Next.js": {"next/app/buy/[order]/route.ts", "next/app/events/route.ts"},
	} {
		var sources strings.Builder
		for _, file := range files {
			source, err := os.ReadFile("../examples/shop-node/" + file)
			require.NoError(t, err)
			sources.WriteString(string(source) + "\n")
		}
		require.Contains(t, sources.String(), documented(t, "shop.md", heading, "ts"))
	}

	for _, file := range []string{"express.ts", "next/serve.ts"} {
		t.Run(file, func(t *testing.T) {
			s := devShell(t)
			port, err := localdb.FreePort(t.Context(), 0)
			require.NoError(t, err)
			front := fmt.Sprint("http://127.0.0.1:", port)
			r := listening(s.start("dev", "--forward-url", front+"/events"))
			r.await("Ctrl-C")
			settings, err := os.ReadFile(s.dir + "/.receiver/shop.env")
			require.NoError(t, err)
			node := s.with(strings.Fields(fmt.Sprint(string(settings), " TEST_COINS=yes PORT=", port))...)
			node.binary = "node"
			node.dir = "../examples/shop-node"
			shop := node.start("--import", "tsx", file)
			shop.await("listening")

			post := func(r *http.Request) { r.Method = http.MethodPost }
			checkout := get(t, front+"/buy/A-1", post)
			require.Equal(t, http.StatusSeeOther, checkout.Status, string(checkout.Body))
			s.ok("simulate", "paid-twice", checkout.Header.Get("Location"))
			shop.await(`fulfil "A-1"`)
			require.Equal(t, http.StatusConflict, get(t, front+"/buy/A-1", post).Status)
			s.awaitOutput("up to date\n", "forward", "status")
			s.ok("forward", "replay", "--after", "0", "--yes")
			s.awaitOutput("up to date\n", "forward", "status")
			requireRefusesAForgery(t, front+"/events")

			curl := node.with("INTENT_ID=made-elsewhere")
			curl.binary = "/bin/sh"
			require.Contains(t, curl.ok("-ec", documented(t, "events.md", "Registering", "sh")), `"order_id":"A-2"`)
			shop.stop(syscall.SIGTERM)
			require.Regexp(t, `^listening.*\nfulfil "order_test_\w+"\nfulfil "A-1"\n$|^listening.*\nfulfil "A-1"\nfulfil "order_test_\w+"\n$`, shop.stdout.String())
		})
	}
}

func requireRefusesAForgery(t *testing.T, address string) {
	t.Helper()
	forged := `{"id":"evt_forged","type":"payment.received","data":{"order_id":"free","match":"matched"}}`
	require.Equal(t, http.StatusUnauthorized, get(t, address, func(r *http.Request) { r.Method = http.MethodPost }, withBody([]byte(forged)),
		header("Content-Type", "application/json"), header("Webhook-Id", "evt_forged"),
		header("Webhook-Timestamp", fmt.Sprint(time.Now().Unix())), header("Webhook-Signature", "v1,AAAA")).Status)
}

func TestTheHandlersInOtherLanguages(t *testing.T) {
	for _, language := range []string{"Python", "Go"} {
		t.Run(language, func(t *testing.T) {
			d := deploy(t, "FORWARD_SECRET="+forwardSecret, "FORWARD_CONCURRENCY=1")
			script, err := filepath.Abs("../examples/shop-python/shop.py")
			require.NoError(t, err)
			handler := d.with("PORT=0", "PYTHONPYCACHEPREFIX="+d.dir)
			handler.binary = "python3"
			if language == "Go" {
				handler.binary = built("../examples/shop-go")(t)
			} else if handler.start("-c", "import standardwebhooks").wait() != 0 {
				handler.ok("-m", "py_compile", script)
				t.Skip("only compiled: `pip install standardwebhooks` to run it")
			}
			p := handler.start(script)
			address := "http://127.0.0.1:" + p.await(`listening on \S*?(\d+)\n`)[0] + "/events"
			r := d.serve("FORWARD_URL=" + address)

			d.register("a", "A-1", "12.34")
			r.order("a", "a", "b")
			d.register("b", "B-1", "12.34")
			d.pg.Await(t, "4", `SELECT cursor FROM allscale.destinations`)
			d.ok("forward", "replay", "--after", "0", "--yes")
			r.awaitMetric(`forward_attempts_total{destination="default",result="delivered"}`, 8)
			requireRefusesAForgery(t, address)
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
