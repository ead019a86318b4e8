// Package api holds the requests and responses of Firelane's HTTP API, and a [Client] that calls it.
//
// The server and the firelane command use these same types. A release may add fields, so write struct
// literals with field names. Rates are in bit/s. The struct tags doc, enum, minimum and the like feed the
// OpenAPI description at /v1/openapi.json, which lists every route.
package api
