package lab

import (
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
)

// Proxy returns a handler that passes requests on to an HTTP server in the namespace.
func (ns *Namespace) Proxy(address string) http.Handler {
	return &httputil.ReverseProxy{
		Rewrite:   func(request *httputil.ProxyRequest) { request.SetURL(&url.URL{Scheme: "http", Host: address}) },
		Transport: &http.Transport{DialContext: ns.DialContext},
		ErrorLog:  log.New(io.Discard, "", 0), // the caller gets a 502
	}
}
