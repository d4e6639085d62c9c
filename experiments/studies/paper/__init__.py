"""The paper's figures and claims, from ordinary campaigns. May import up to `reports`, and no other study."""
