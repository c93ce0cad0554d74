package rescue

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/allscalereceiver/allscale-receiver/internal/base/keyring"
	"github.com/allscalereceiver/allscale-receiver/internal/base/secret"
	"github.com/allscalereceiver/allscale-receiver/internal/payload"
	"github.com/allscalereceiver/allscale-receiver/internal/store"
)

// An entry is a stored format: every later release must be able to open it.
const formatVersion = "1"

var sealedFields = []string{"v", "store", "kind", "webhook_id", "received_at", "hold", "body"}

const sealsField = "seals"

// seal returns an entry's field names and values. The entry carries a seal, which is an HMAC, for each live secret, so
// that replicas on either side of a rotation can open it.
func seal(d store.Delivery, secrets []secret.Text) []string {
	values := []string{
		formatVersion, d.Store, string(d.Kind), d.WebhookID, d.ReceivedAt.UTC().Format(time.RFC3339Nano), d.Hold, string(d.Body),
	}
	var fields, seals []string
	for i, name := range sealedFields {
		fields = append(fields, name, values[i])
	}
	for _, key := range secrets {
		seals = append(seals, mac(key, values))
	}
	return append(fields, sealsField, strings.Join(seals, " "))
}

// open returns an entry's delivery if a live secret of its store sealed it.
func open(entry redis.XMessage, ring *keyring.Ring) (store.Delivery, bool) {
	values := make([]string, len(sealedFields))
	for i, name := range sealedFields {
		values[i], _ = entry.Values[name].(string)
	}
	version := values[0]
	storeName := values[1]
	kind := values[2]
	webhookID := values[3]
	receivedAt := values[4]
	hold := values[5]
	body := values[6]
	at, err := time.Parse(time.RFC3339Nano, receivedAt)
	owner, known := ring.ByName(storeName)
	if version != formatVersion || err != nil || !known {
		return store.Delivery{}, false
	}
	seals, _ := entry.Values[sealsField].(string)
	authentic := slices.ContainsFunc(owner.Secrets(), func(key secret.Text) bool {
		return slices.ContainsFunc(strings.Fields(seals), func(seal string) bool {
			return hmac.Equal([]byte(seal), []byte(mac(key, values)))
		})
	})
	return store.Delivery{
		Store: storeName, Kind: payload.Kind(kind), WebhookID: webhookID, Body: []byte(body), ReceivedAt: at, Hold: hold,
	}, authentic
}

// mac computes one seal. The input starts with a fixed line, so that a seal is not a valid signature in any other
// scheme. Each value is preceded by its length, so that bytes cannot be moved from one value to the next.
func mac(key secret.Text, values []string) string {
	h := hmac.New(sha256.New, []byte(key.Reveal()))
	fmt.Fprint(h, "allscale-receiver:rescue\n")
	for _, value := range values {
		fmt.Fprintf(h, "%d:%s", len(value), value)
	}
	return hex.EncodeToString(h.Sum(nil))
}
