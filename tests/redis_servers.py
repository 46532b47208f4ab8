"""Real Redis servers on loopback: one alone, or a cluster."""

import contextlib

import redis

from tests.harness import Process, free_port, system_program, wait_for


class RedisServer(Process):
    """The system's Valkey or Redis, unless another `program` is given."""

    def __init__(self, folder, *options, program=None, password=None):
        folder.mkdir(exist_ok=True)
        self.port = free_port()
        self.url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{self.port}"
        self.client = redis.Redis.from_url(self.url, protocol=2, decode_responses=True)
        program = program or system_program("valkey-server", "redis-server")
        command = [program, "--bind", "127.0.0.1", "--port", self.port]
        command += ["--dir", folder, "--save", "", "--appendonly", "yes", "--appendfsync", "always"]
        command += ["--requirepass", password] if password else []
        super().__init__([*command, *options], folder / "redis.log")

    def start(self):
        super().start()
        self.wait_for_line("Ready to accept connections")

    def close(self):
        self.client.close()
        self.kill()

    def cluster(self, *arguments):
        return self.client.execute_command("CLUSTER", *arguments)


class Cluster:
    """Three shards, each a primary and two replicas, so that one is left after a failover."""

    def __init__(self, folder):
        self.nodes = []
        try:
            self._form(folder)
        except BaseException:
            self.close()
            raise

    def _form(self, folder):
        for number in range(9):
            bus = free_port()
            options = ["--cluster-enabled", "yes", "--cluster-port", bus, "--appendfsync", "no"]
            options += ["--cluster-node-timeout", 2000, "--repl-diskless-sync-delay", 0]
            node = RedisServer(folder / f"node{number}", *options)
            node.id = node.cluster("MYID")
            self.nodes.append(node)
            self.nodes[0].cluster("MEET", "127.0.0.1", node.port, bus)
        for shard, node in enumerate(self.nodes[:3]):
            node.cluster("ADDSLOTSRANGE", shard * 5462, min(16383, shard * 5462 + 5461))
        wait_for(lambda: all("cluster_state:ok" in node.cluster("INFO") for node in self.nodes))
        for number, node in enumerate(self.nodes[3:]):
            node.cluster("REPLICATE", self.nodes[number % 3].id)
        wait_for(lambda: all(node.cluster("NODES").count("slave") == 6 for node in self.nodes))
        wait_for(lambda: all(self._is_in_step(node) for node in self.nodes[3:]))
        self.url = self.nodes[0].url

    @staticmethod
    def _is_in_step(replica):
        return replica.client.info("replication")["master_link_status"] == "up"

    def close(self):
        for node in self.nodes:
            node.close()

    def primaries(self):
        alive = [node for node in self.nodes if node.process.poll() is None]
        return [node for node in alive if node.client.info("replication")["role"] == "master"]

    def holder(self, key):
        """The primary that holds `key`, and the key's slot."""
        for node in self.primaries():
            with contextlib.suppress(redis.ResponseError):
                node.client.exists(key)
                return node, node.cluster("KEYSLOT", key)
        raise LookupError(key)

    def move_slot_of(self, key):
        """Move it to the first other primary, key by key, so that it is split for a while."""
        source, slot = self.holder(key)
        target = next(node for node in self.primaries() if node is not source)
        target.cluster("SETSLOT", slot, "IMPORTING", source.id)
        source.cluster("SETSLOT", slot, "MIGRATING", target.id)
        while keys := source.cluster("GETKEYSINSLOT", slot, 1):
            source.client.migrate("127.0.0.1", target.port, keys, 0, 10_000)
        for node in (target, source):
            node.cluster("SETSLOT", slot, "NODE", target.id)
