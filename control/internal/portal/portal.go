// Package portal is the web pages for dispatchers, administrators and operators.
//
// They are static files that hold no data. In the browser they call the API with their user's token,
// so the portal can do nothing that the token cannot.
package portal

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"
)

//go:embed web
var files embed.FS

// securityPolicy allows the portal's own files and nothing else. With no trusted types, a browser
// refuses to parse any text as markup.
const securityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes are stated because a host's mime.types may be wrong, and a browser then refuses a module.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Register serves the page at / and its files under /portal/.
func Register(mux *http.ServeMux) error {
	return fs.WalkDir(files, "web", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := files.ReadFile(name)
		if err != nil {
			return err
		}
		pattern := "GET /portal/" + strings.TrimPrefix(name, "web/")
		if name == "web/index.html" {
			pattern = "GET /{$}"
		}
		mux.Handle(pattern, serve(content, contentTypes[path.Ext(name)]))
		return nil
	})
}

func serve(content []byte, contentType string) http.HandlerFunc {
	tag := fmt.Sprintf(`"%.12x"`, sha256.Sum256(content))
	return func(w http.ResponseWriter, request *http.Request) {
		header := w.Header()
		header.Set("Content-Type", contentType)
		header.Set("Content-Security-Policy", securityPolicy)
		header.Set("Cross-Origin-Opener-Policy", "same-origin")
		header.Set("Referrer-Policy", "no-referrer")
		// A browser asks each time, so an upgrade never leaves it with modules of two releases.
		header.Set("Cache-Control", "no-cache")
		header.Set("ETag", tag)
		http.ServeContent(w, request, "", time.Time{}, bytes.NewReader(content))
	}
}
