package main

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"
	"github.com/shopspring/decimal"

	"github.com/allscalereceiver/allscale-receiver/internal/verify"
)

const plainCommand = "serve-plain"

const (
	plainColumns = `store, webhook_id, transaction_id, checkout_intent_id, order_id, user_id, user_name, amount_cents, currency,
		currency_symbol, amount_coins, coin_symbol, coin_contract_address, chain_id, tx_hash, tx_from, payment_method_type, extra_obj`
	plainValues = `'default', $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17`
)

// baseline is a plain receiver's one statement, and any change to the schema that it needs.
type baseline struct{ schema, insert string }

var baselines = map[string]baseline{
	// The product's own tables, columns and indexes.
	"plain": {insert: `
		WITH payment AS (
			INSERT INTO allscale.payments (` + plainColumns + `) VALUES (` + plainValues + `) ON CONFLICT DO NOTHING RETURNING seq, store, webhook_id
		)
		INSERT INTO allscale.deliveries (event_seq, store, webhook_id, outcome, body) SELECT seq, store, webhook_id, 'stored', $18 FROM payment`},
	// Less work than the product does: no deliveries table, and the body beside its payment.
	"plain, one table": {
		schema: `ALTER TABLE allscale.payments ADD body bytea`,
		insert: `INSERT INTO allscale.payments (` + plainColumns + `, body) VALUES (` + plainValues + `, $18) ON CONFLICT DO NOTHING`,
	},
}

type plainPayment struct {
	WebhookID      string          `json:"webhook_id"`
	TransactionID  string          `json:"all_scale_transaction_id"`
	IntentID       string          `json:"all_scale_checkout_intent_id"`
	OrderID        *string         `json:"order_id"`
	UserID         *string         `json:"user_id"`
	UserName       *string         `json:"user_name"`
	AmountCents    *int64          `json:"amount_cents"`
	Currency       *int32          `json:"currency"`
	CurrencySymbol *string         `json:"currency_symbol"`
	AmountCoins    decimal.Decimal `json:"amount_coins"`
	CoinSymbol     string          `json:"coin_symbol"`
	Contract       string          `json:"coin_contract_address"`
	ChainID        int64           `json:"chain_id"`
	TxHash         string          `json:"tx_hash"`
	TxFrom         string          `json:"tx_from"`
	Method         int32           `json:"payment_method_type"`
	Extra          json.RawMessage `json:"extra_obj"`
}

// servePlain is what one would write in an afternoon: for each request one SET
// and one prepared statement, from a pool of 16. It has no log and no metrics.
func servePlain(ctx context.Context, addr, databaseURL, redisAddr, insert string) error {
	pool, err := pgxpool.New(ctx, databaseURL+"&pool_max_conns=16")
	if err != nil {
		return err
	}
	defer pool.Close()
	nonces := redis.NewClient(&redis.Options{Addr: redisAddr})
	defer nonces.Close()

	router := chi.NewRouter()
	router.Post(webhookPath, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(receivePlain(r, pool, nonces, insert))
		fmt.Fprint(w, `{"code":0,"payload":{"status":"stored"},"error":null}`)
	})
	return serve(ctx, addr, router)
}

func serve(ctx context.Context, addr string, handler http.Handler) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 5 * time.Second}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	fmt.Println("listening")
	return server.Serve(listener)
}

func receivePlain(r *http.Request, pool *pgxpool.Pool, nonces *redis.Client, insert string) (status int) {
	signed, signature, err := verify.ParseHeaders(r.Header)
	if err != nil {
		return http.StatusUnauthorized
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, 1<<20))
	if err != nil {
		return http.StatusBadRequest
	}
	signed.Method = r.Method
	signed.Path = r.URL.Path
	signed.Query = r.URL.RawQuery
	signed.BodyHash = sha256.Sum256(body)
	if _, err := signed.CheckTime(time.Now()); err != nil || !signed.SignedBy(signature, apiSecret) {
		return http.StatusUnauthorized
	}
	if fresh, err := nonces.SetNX(r.Context(), "nonce:"+signed.Nonce, 1, 600*time.Second).Result(); err != nil || !fresh {
		return http.StatusConflict
	}
	var p plainPayment
	if json.Unmarshal(body, &p) != nil {
		return http.StatusUnprocessableEntity
	}
	_, err = pool.Exec(r.Context(), insert,
		p.WebhookID, p.TransactionID, p.IntentID, p.OrderID, p.UserID, p.UserName, p.AmountCents, p.Currency, p.CurrencySymbol,
		p.AmountCoins.String(), p.CoinSymbol, p.Contract, p.ChainID, p.TxHash, p.TxFrom, p.Method, p.Extra, body)
	if err != nil {
		return http.StatusServiceUnavailable
	}
	return http.StatusOK
}
