// Package hsm uses keys in a PKCS#11 token. A vendor's module needs cgo, and may hang or
// crash. So it runs in a helper process, which is replaced after any error.
package hsm

import (
	"cmp"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"viewmerge/internal/sys/textfile"
)

const (
	callTimeout     = 10 * time.Second
	generateTimeout = 2 * time.Minute
	reconnectPause  = time.Second
)

var errClosed = errors.New("the HSM is no longer in use")

// Error is any failure of a token.
type Error struct{ error }

func (e Error) Unwrap() error { return e.error }

// Settings say how to reach a token.
type Settings struct {
	Module, Token, PINFile string
	Sessions               int
}

// Token connects when it is first used, and again after a failure. It is safe for concurrent use.
type Token struct {
	settings Settings
	logins   *logins

	mu       sync.Mutex
	helper   *helper // nil unless it is logged in
	failure  error   // of the last attempt to connect
	failedAt time.Time
	closed   bool
}

// logins are the attempts at one token. All zones of a process share them, or each would use up a try with a wrong PIN.
type logins struct {
	mu         sync.Mutex
	refusedPIN [sha256.Size]byte
}

var loginsByToken sync.Map // from Settings with only Module and Token

// New does not connect yet.
func New(settings Settings) *Token {
	shared, _ := loginsByToken.LoadOrStore(Settings{Module: settings.Module, Token: settings.Token}, new(logins))
	t := &Token{settings: settings}
	t.logins, _ = shared.(*logins)
	return t
}

// Sessions is how many signatures are worth asking for at once.
func (t *Token) Sessions() int { return t.settings.Sessions }

// Close ends the helper.
func (t *Token) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	if t.helper != nil {
		t.helper.end()
		t.helper = nil
	}
}

// Connect logs in, unless that is done.
func (t *Token) Connect() error {
	_, err := t.connected()
	return t.described(err)
}

func (t *Token) connected() (*helper, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.closed:
		return nil, errClosed
	case t.helper != nil:
		return t.helper, nil
	case t.failure != nil && time.Since(t.failedAt) < reconnectPause:
		return nil, t.failure
	}
	t.helper, t.failure = t.logIn()
	t.failedAt = time.Now()
	return t.helper, t.failure
}

// logIn never repeats a PIN that was refused, since a token locks after a few tries.
func (t *Token) logIn() (*helper, error) {
	text, err := textfile.ReadFile(t.settings.PINFile)
	if err != nil {
		return nil, fmt.Errorf("cannot read the PIN: %w", err)
	}
	pin := strings.TrimRight(text, "\n")
	if pin == "" || strings.Contains(pin, "\n") {
		return nil, fmt.Errorf("%s must hold the PIN, on one line", t.settings.PINFile)
	}
	refusal := fmt.Errorf("it has refused the PIN in %s; that one is not tried again, so put the right one there", t.settings.PINFile)
	mark := sha256.Sum256([]byte(pin))
	t.logins.mu.Lock()
	defer t.logins.mu.Unlock()
	if mark == t.logins.refusedPIN {
		return nil, refusal
	}
	h, err := startHelper()
	if err != nil {
		return nil, err
	}
	login := Login{Module: t.settings.Module, Token: t.settings.Token, PIN: pin, Sessions: t.settings.Sessions}
	opened, err := call[Opened](h, "Open", login, callTimeout)
	if err == nil && opened.PINRefused {
		t.logins.refusedPIN = mark
		err = refusal
	}
	if err != nil {
		h.end()
		return nil, err
	}
	return h, nil
}

// discard ends a helper after an error, since its sessions may be dead.
func (t *Token) discard(h *helper) {
	h.end()
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.helper == h {
		t.helper = nil
	}
}

func (t *Token) described(err error) error {
	if err == nil {
		return nil
	}
	return Error{fmt.Errorf("the HSM's token %q: %w", t.settings.Token, err)}
}

func ask[Reply, Argument any](t *Token, method string, argument Argument, timeout time.Duration) (reply Reply, err error) {
	h, err := t.connected()
	if err != nil {
		return reply, t.described(err)
	}
	reply, err = call[Reply](h, method, argument, timeout)
	if err != nil {
		t.discard(h)
	}
	return reply, t.described(err)
}

// Generate makes a key that cannot leave the token.
func (t *Token) Generate(order Order) (id []byte, public crypto.PublicKey, err error) {
	return parsed(ask[Public](t, "Generate", order, generateTimeout))
}

// Find looks for the one key pair with a label.
func (t *Token) Find(label string) (id []byte, public crypto.PublicKey, err error) {
	return parsed(ask[Public](t, "Find", label, callTimeout))
}

func parsed(key Public, askErr error) (id []byte, public crypto.PublicKey, err error) {
	public, err = x509.ParsePKIXPublicKey(key.DER)
	return key.ID, public, cmp.Or(askErr, err)
}

// Key is a private key in a token.
type Key struct {
	Token *Token
	ID    []byte
}

// Sign is that of crypto.Signer. It tries twice, since sessions die when an HSM restarts.
func (k Key) Sign(_ io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	request := Digest{ID: k.ID, Value: digest, Hash: options.HashFunc()}
	signature, err := ask[[]byte](k.Token, "Sign", request, callTimeout)
	if err != nil && !errors.Is(err, errTimeout) {
		return ask[[]byte](k.Token, "Sign", request, callTimeout)
	}
	return signature, err
}
