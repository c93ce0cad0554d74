//go:build examples

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/allscalereceiver/allscale-receiver/examples/orders"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/localdb"
	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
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

func TestTheShopsRuleInOtherLanguages(t *testing.T) {
	t.Parallel()
	examples, err := json.Marshal(ruleExamples(t))
	require.NoError(t, err)
	for folder, command := range map[string][]string{
		"shop-node": {"node", "--import", "tsx", "--input-type=module", "-e", `
			import { json } from "node:stream/consumers";
			import { decide } from "./shop/rule.ts";
			const examples = Object.entries(await json(process.stdin));
			console.log(JSON.stringify(Object.fromEntries(examples.map(([name, e]) => [name, decide(e.shop, e.event, e.order ?? undefined)]))));`},
		"shop-python": {"python3", "-B", "-c", `
import ast, json, pathlib, sys
from decimal import Decimal
from rule import Order, Shop, decide

def order(row: dict) -> Order:
    return Order(**row | {"total": Decimal(row["total"]), "asked": row["asked"] and Decimal(row["asked"])})

ast.parse(pathlib.Path("shop.py").read_text())  # all that can be checked without its libraries
examples = json.load(sys.stdin).items()
print(json.dumps({name: vars(decide(Shop(**e["shop"]), e["event"], e["order"] and order(e["order"]))) for name, e in examples}))`},
	} {
		t.Run(folder, func(t *testing.T) {
			s := newShell(t).reading(string(examples))
			s.binary = command[0]
			s.dir = "../examples/" + folder
			var decisions map[string]orders.Decision
			require.NoError(t, json.Unmarshal([]byte(s.ok(command[1:]...)), &decisions))
			requireRuleDecides(t, decisions)
		})
	}
}

func TestTheManualsFirstSale(t *testing.T) {
	s := devShell(t)
	s.start("dev").await("Ctrl-C")
	sh := s
	sh.binary = "/bin/sh"
	var checkout newCheckout
	require.NoError(t, json.Unmarshal([]byte(sh.ok("-ec", documented(t, "shop.md", "Make a first sale", "sh"))), &checkout))
	require.Equal(t, http.StatusSeeOther, postForm(t, checkout.URL, "outcome=paid").Status)
	require.Regexp(t, `A-1.*\bmatched|\bmatched.*A-1`, s.ok("events"))

	sh = sh.with(append(shopSettings(s), "INTENT_ID=made-elsewhere")...)
	require.Contains(t, sh.ok("-ec", documented(t, "events.md", "Registering", "sh")), `"order_id":"A-2"`)
}

func TestTheExamplesRunBesideDevOnItsSettings(t *testing.T) {
	t.Parallel()
	for _, kind := range []exampleKind{goShop, expressShop} {
		t.Run(kind.name, func(t *testing.T) {
			s := devShell(t)
			port, err := localdb.FreePort(t.Context(), 0)
			require.NoError(t, err)
			front := fmt.Sprint("http://127.0.0.1:", port)
			s.start("dev", "--forward-url", front+"/events").await("Ctrl-C")
			shop := kind.start(s.with(append(shopSettings(s), fmt.Sprint("PORT=", port))...), true)
			shop.await("listening")

			checkout := postForm(t, front+"/buy", "form_key=k&bags=1").Header.Get("Location")
			thanks := postForm(t, checkout, "outcome=paid").Header.Get("Location")
			shop.await(": fulfil")
			require.Contains(t, string(get(t, thanks).Body), "Paid. Thank you!")
			shop.await(`order "order_test_\w+": ignore`) // dev's own first sample
		})
	}
}

func TestDevGivesAShopNoDatabaseButItsOwn(t *testing.T) {
	s := devShell(t)
	pg := testenv.NewDatabase(t)
	p := s.with("DATABASE_URL=postgres://postgres:hush@" + pg.Addr + "/" + pg.Name).start("dev")
	p.await("Ctrl-C")
	settings := strings.Join(shopSettings(s), "\n")
	require.Contains(t, settings, "API_TOKEN=")
	require.NotContains(t, settings+p.text(), "SHOP_DATABASE_URL")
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
