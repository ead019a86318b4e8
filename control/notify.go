package control

import (
	"context"
	"net"
	"os"
	"time"

	"github.com/firelane-lte/firelane/internal/client"
	"github.com/firelane-lte/firelane/internal/wire"
)

// notifySystemd lets `systemctl start` return once `firelane status` would succeed. A part that
// stays unready does not fail the unit, since enforcement goes on without it.
func notifySystemd(ctx context.Context, p *process) error {
	const patience = 10 * time.Second
	address := os.Getenv("NOTIFY_SOCKET")
	if address == "" {
		return nil
	}
	p.spawn(func() error {
		waiting, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		api := client.New(p.config.StateDir)
		for status := (wire.Status{}); !status.Ready && waiting.Err() == nil; time.Sleep(20 * time.Millisecond) {
			_ = api.Get(waiting, "/v1/status", &status) // the socket may not be there yet
		}
		conn, err := net.Dial("unixgram", address)
		if err == nil {
			defer conn.Close()
			_, err = conn.Write([]byte("READY=1"))
		}
		if err != nil {
			p.log.Warn("systemd could not be told that Firelane is ready", "error", err)
		}
		return nil
	})
	return nil
}
