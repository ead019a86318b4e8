# The tests in testbed/containers publish a port as a container engine does.
TEST_NEEDS += nft=nftables
