"""What nodes, clients and launch files share: messages, parameters, start-up."""
