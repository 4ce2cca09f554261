package hsm

import "crypto"

// Helper is the program that loads a PKCS#11 module. It serves net/rpc under the name
// Service, reading from the descriptor RequestsFD and writing to RepliesFD, since a module
// may print on standard output.
const (
	Helper     = "viewmerge-pkcs11"
	Service    = "Token"
	RequestsFD = 3
	RepliesFD  = 4
)

// Login is the argument of Open, which comes first.
type Login struct {
	Module, Token, PIN string
	Sessions           int
}

// Opened is its reply.
type Opened struct{ PINRefused bool }

// Order is the argument of Generate.
type Order struct {
	Label   string
	RSABits int // 0 for ECDSA P-256
}

// Public is the reply of Generate, and of Find, whose argument is a label.
type Public struct {
	ID  []byte // CKA_ID
	DER []byte // as PKIX has it
}

// Digest is the argument of Sign, whose reply is what a crypto.Signer gives.
type Digest struct {
	ID, Value []byte
	Hash      crypto.Hash
}
