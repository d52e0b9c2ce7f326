package web

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"sync"

	"golang.org/x/crypto/curve25519"
	"golang.org/x/crypto/nacl/box"

	"github.com/clique-mesh/clique/apps/chat/internal/http"
)

// The page sends its calls inside NaCl boxes, so that a listener on plain HTTP
// learns neither a visitor's secret nor what is said. Browsers offer no
// cryptography of their own there. docs/security.md has the construction.

const (
	keySize   = 32
	nonceSize = 24
	maxNonces = 1 << 14
)

// A sealingKey is the server's key for sealed calls. It accepts each nonce once,
// and is replaced when it can remember no more.
type sealingKey struct {
	mu             sync.Mutex
	public, secret *[keySize]byte
	used           map[[nonceSize]byte]bool
}

// current is called with k.mu held.
func (k *sealingKey) current() (public, secret *[keySize]byte) {
	if k.used == nil || len(k.used) == maxNonces {
		k.public, k.secret, _ = box.GenerateKey(rand.Reader) // never fails
		k.used = make(map[[nonceSize]byte]bool)
	}
	return k.public, k.secret
}

func (s *Server) key(w http.ResponseWriter, _ *http.Request) {
	s.sealing.mu.Lock()
	public, _ := s.sealing.current()
	s.sealing.mu.Unlock()
	reply(w, struct {
		Key []byte `json:"key"`
	}{public[:]})
}

// open takes the caller's public key, a nonce whose first bit is 0, and a box.
// The answer is sealed under the same nonce with that bit set.
func (k *sealingKey) open(request []byte) (plain []byte, seal func([]byte) []byte, ok bool) {
	if len(request) < keySize+nonceSize || request[keySize]&1 != 0 {
		return nil, nil, false
	}
	theirs, nonce := [keySize]byte(request), [nonceSize]byte(request[keySize:])
	k.mu.Lock()
	defer k.mu.Unlock()
	_, secret := k.current()
	if _, err := curve25519.X25519(secret[:], theirs[:]); err != nil {
		return nil, nil, false // a point of low order, on which package box panics
	}
	var shared [keySize]byte
	box.Precompute(&shared, &theirs, secret)
	if plain, ok = box.OpenAfterPrecomputation(nil, request[keySize+nonceSize:], &nonce, &shared); !ok || k.used[nonce] {
		return nil, nil, false
	}
	k.used[nonce] = true
	nonce[0] |= 1
	return plain, func(answer []byte) []byte { return box.SealAfterPrecomputation(nil, answer, &nonce, &shared) }, true
}

// sealed passes a sealed call on to routes, and seals its status and body.
func (s *Server) sealed(routes http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		request, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
		if err != nil {
			refuse(w, err)
			return
		}
		plain, seal, ok := s.sealing.open(request)
		if !ok {
			http.Error(w, "the call is stale; fetch the key and make it anew", http.StatusConflict)
			return
		}
		var call struct {
			Secret, Route string
			Body          json.RawMessage
		}
		method := http.MethodGet
		if err = json.Unmarshal(plain, &call); call.Body != nil {
			method = http.MethodPost
		}
		inner, badRoute := http.NewRequestWithContext(r.Context(), method, "/"+call.Route, bytes.NewReader(call.Body))
		if err != nil || badRoute != nil {
			refuse(w, err)
			return
		}
		inner.Header.Set(secretHeader, call.Secret)
		answer := recorder{header: make(http.Header), status: http.StatusOK}
		routes.ServeHTTP(&answer, inner)
		w.Header().Set("Content-Type", "application/octet-stream")
		_, _ = w.Write(seal(append(fmt.Appendf(nil, "%03d", answer.status), answer.Bytes()...))) // the page asks again
	}
}

type recorder struct {
	bytes.Buffer
	header http.Header
	status int
}

func (r *recorder) Header() http.Header    { return r.header }
func (r *recorder) WriteHeader(status int) { r.status = status }
