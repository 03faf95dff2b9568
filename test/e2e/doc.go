// Package e2e tests the built programs against those of others: SIPp, tshark,
// Prometheus and a container engine. Its tests need Linux and the build tag e2e.
package e2e
