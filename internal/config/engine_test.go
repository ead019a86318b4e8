package config

import (
	"strings"
	"testing"
)

func TestEngineKeysThatCannotWorkAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"tls: {certificate: c.pem}\nlisten: ':1'":            "its key",
		"tls: {certificate: c.pem, key: k.pem}":              "listen, which is not set",
		"store: {listen: ':4222'}":                           "password_file",
		"store: {listen: '4222', password_file: p}":          "an address and a port",
		"store: {listen: ':4222', servers: ['nats://a']}":    "keep one of them",
		"store: {listen: ':4222', password_file: p, ca: ca}": "takes TLS",
		"store: {servers: ['a:4222']}":                       "tls://HOST:PORT",
		"store: {servers: ['nats://jo:hunter2@a']}":          "password_file",
		"store: {keep_days: 0}":                              "from 1 to",
	} {
		_, err := Parse("f.yaml", []byte(text))
		if err == nil || !strings.Contains(err.Error(), want) || !strings.HasPrefix(err.Error(), "f.yaml:1") || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want line 1 and %q", text, err, want)
		}
	}
}
