//go:build cgo && unix

package main

import (
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/ThalesGroup/crypto11"
	"github.com/miekg/pkcs11"

	"viewmerge/internal/sign/hsm"
)

const idSize = 16

var pinErrors = []pkcs11.Error{
	pkcs11.CKR_PIN_INCORRECT, pkcs11.CKR_PIN_INVALID, pkcs11.CKR_PIN_LEN_RANGE, pkcs11.CKR_PIN_EXPIRED, pkcs11.CKR_PIN_LOCKED,
}

// token has the methods that package hsm calls. Each call has a goroutine, and takes a session from the library's pool.
type token struct {
	context *crypto11.Context

	mu      sync.Mutex
	signers map[string]crypto11.Signer // by ID
}

func (t *token) Open(login hsm.Login, opened *hsm.Opened) (err error) {
	t.signers = map[string]crypto11.Signer{}
	config := crypto11.Config{Path: login.Module, TokenLabel: login.Token, Pin: login.PIN}
	config.MaxSessions = login.Sessions + 1 // one only keeps the login
	t.context, err = crypto11.Configure(&config)
	code, _ := errors.AsType[pkcs11.Error](err)
	opened.PINRefused = slices.Contains(pinErrors, code)
	if err != nil && !opened.PINRefused {
		return fmt.Errorf("cannot open it through %s: %w", login.Module, err)
	}
	return nil
}

func (t *token) Generate(order hsm.Order, public *hsm.Public) (err error) {
	public.ID = make([]byte, idSize)
	rand.Read(public.ID)
	var signer crypto11.Signer
	if order.RSABits == 0 {
		signer, err = t.context.GenerateECDSAKeyPairWithLabel(public.ID, []byte(order.Label), elliptic.P256())
	} else {
		signer, err = t.context.GenerateRSAKeyPairWithLabel(public.ID, []byte(order.Label), order.RSABits)
	}
	if err != nil {
		return fmt.Errorf("cannot make a key: %w", err)
	}
	public.DER, err = x509.MarshalPKIXPublicKey(signer.Public())
	return err
}

func (t *token) Find(label string, public *hsm.Public) error {
	signers, err := t.context.FindKeyPairs(nil, []byte(label))
	if err != nil {
		return fmt.Errorf("cannot look for the label %q: %w", label, err)
	}
	if len(signers) != 1 {
		return fmt.Errorf("it has %d key pairs with the label %q, not one; both halves of a pair need one ID", len(signers), label)
	}
	id, err := t.context.GetAttribute(signers[0], crypto11.CkaId)
	if err != nil {
		return err
	}
	public.ID = id.Value
	public.DER, err = x509.MarshalPKIXPublicKey(signers[0].Public())
	return err
}

func (t *token) Sign(digest hsm.Digest, signature *[]byte) error {
	signer, err := t.signer(digest.ID)
	if err == nil {
		*signature, err = signer.Sign(rand.Reader, digest.Value, digest.Hash)
	}
	return err
}

func (t *token) signer(id []byte) (crypto11.Signer, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if signer := t.signers[string(id)]; signer != nil {
		return signer, nil
	}
	signer, err := t.context.FindKeyPair(id, nil)
	if err == nil {
		t.signers[string(id)] = signer
	}
	return signer, err
}
