"""The priced studies: any sum of Ferreira's cost terms, over the decisions that they price."""
