package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"time"
)

type price struct {
	Amount   string `json:"amount"`
	Currency string `json:"currency"`
}

type order struct {
	ID          string `json:"order_id"`
	Price       price  `json:"price"`
	Description string `json:"description"`
	RedirectURL string `json:"redirect_url"`
	Test        bool   `json:"test"`
}

func (s *shop) buy(w http.ResponseWriter, r *http.Request) {
	o := order{
		ID: "order-" + rand.Text()[:8], Price: price{"12.34", "USD"},
		Description: "A bag of coffee", RedirectURL: "http://" + r.Host + "/", Test: s.test,
	}
	checkoutURL, err := createCheckout(r.Context(), o)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.note(o.ID, "await payment")
	http.Redirect(w, r, checkoutURL, http.StatusSeeOther)
}

func createCheckout(ctx context.Context, o order) (checkoutURL string, err error) {
	body, _ := json.Marshal(o) // plain fields
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, os.Getenv("RECEIVER_URL")+"/v1/checkouts/default", bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	request.Header.Set("Authorization", "Bearer "+os.Getenv("API_TOKEN"))
	response, err := (&http.Client{Timeout: 20 * time.Second}).Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	var answer struct {
		URL    string `json:"checkout_url"`
		Detail string `json:"detail"`
	}
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return "", err
	}
	if answer.URL == "" {
		return "", errors.New(response.Status + ": " + answer.Detail)
	}
	return answer.URL, nil
}
