"""The paper's figures and claims, from ordinary campaigns."""
