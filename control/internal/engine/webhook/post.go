package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/firelane-lte/firelane/control/api"
	"github.com/firelane-lte/firelane/control/internal/auth"
	"github.com/firelane-lte/firelane/control/internal/model"
)

const deliveryTimeout = 5 * time.Second

// newClient checks each address as it is dialled, since a name can resolve to anything.
func newClient(w *auth.Webhook, allowed []netip.Prefix) *http.Client {
	dialer := &net.Dialer{Control: func(_, target string, _ syscall.RawConn) error {
		address, err := netip.ParseAddrPort(target)
		if err != nil {
			return err
		}
		return w.CheckAddress(address.Addr(), allowed)
	}}
	return &http.Client{
		Timeout:       deliveryTimeout,
		Transport:     &http.Transport{DialContext: dialer.DialContext, IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

var errRefused = errors.New("the receiver answered")

func post(ctx context.Context, client *http.Client, w *auth.Webhook, event api.Event) error {
	body := model.JSON(event)
	// The specification joins the signed parts with full stops, so an ID must have none.
	id, timestamp := w.ID+"-"+strings.ReplaceAll(event.ID, ".", "-"), strconv.FormatInt(time.Now().Unix(), 10)
	key, err := w.SigningKey()
	if err != nil {
		return err
	}
	signature := hmac.New(sha256.New, key)
	fmt.Fprintf(signature, "%s.%s.%s", id, timestamp, body)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, w.URL, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header = http.Header{
		"Content-Type": {"application/json"}, "User-Agent": {"Firelane"}, "Webhook-Id": {id}, "Webhook-Timestamp": {timestamp},
		"Webhook-Signature": {"v1," + base64.StdEncoding.EncodeToString(signature.Sum(nil))},
	}
	response, err := client.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err // without the URL, which may hold the receiver's own key
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("%w %d", errRefused, response.StatusCode)
	}
	return nil
}
