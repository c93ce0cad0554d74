package main

import (
	"context"
	"time"

	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/wait"

	"github.com/allscalereceiver/allscale-receiver/internal/sandbox/testenv"
)

func dockerAnswers() (answers bool) {
	// testcontainers panics when it finds no engine at all.
	defer func() { _ = recover() }()
	provider, err := testcontainers.NewDockerProvider()
	if err != nil {
		return false
	}
	defer provider.Close()
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	return provider.Health(ctx) == nil
}

// The oldest version that the receiver supports.
func startPostgresContainer() (addr string, stop func(), err error) {
	return startContainer("postgres:14-alpine",
		testcontainers.WithEnv(map[string]string{"POSTGRES_HOST_AUTH_METHOD": "trust"}),
		testcontainers.WithCmd("postgres", "-c", testenv.MaxConnections),
		testcontainers.WithExposedPorts("5432/tcp"),
		// The image starts the server twice: first only to set it up.
		testcontainers.WithWaitStrategy(wait.ForLog("ready to accept connections").WithOccurrence(2), wait.ForListeningPort("5432/tcp")))
}

func startRedisContainer() (addr string, stop func(), err error) {
	return startContainer("redis:7-alpine",
		testcontainers.WithCmd("redis-server", "--appendonly", "yes", "--databases", testenv.RedisDatabases),
		testcontainers.WithExposedPorts("6379/tcp"),
		testcontainers.WithWaitStrategy(wait.ForLog("Ready to accept connections"), wait.ForListeningPort("6379/tcp")))
}

func startContainer(image string, options ...testcontainers.ContainerCustomizer) (addr string, stop func(), err error) {
	ctx := context.Background()
	container, err := testcontainers.Run(ctx, image, options...)
	stop = func() { _ = testcontainers.TerminateContainer(container) }
	if err == nil {
		addr, err = container.Endpoint(ctx, "")
	}
	if err != nil {
		stop()
	}
	return addr, stop, err
}
